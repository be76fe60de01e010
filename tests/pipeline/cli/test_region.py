from arqcube.pipeline.cli import main


def test_the_rates_of_two_classes_are_not_called_those_of_two_users(capsys):
    line = "region p=[0.9,0.9,0.8,0.8] r=0.1 K=2 rates=[0.1,0.1,0.1]"
    assert main(line.split()) == 2
    assert "two entries, the rate of one user of each class" in capsys.readouterr().err
